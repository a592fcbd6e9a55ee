"""Tables in and out, however they were saved. Nothing here knows the model."""
