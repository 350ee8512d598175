"""`python -m erp_lightning`."""

from erp_lightning.cli import run

if __name__ == "__main__":
    run()
