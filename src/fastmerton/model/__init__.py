"""Parameters and a scenario, and the firm-by-firm form in which the risk kernels take them."""
