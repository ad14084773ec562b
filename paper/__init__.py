"""The experiments of Guinness and Ipsen. Run one with ``python -m paper.<name> [--quick]``."""
