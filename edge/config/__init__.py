"""The config file: its keys (`schema`) and how it is read (`typed_yaml`)."""
