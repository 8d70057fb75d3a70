"""Tells whoever is listening what a run is doing."""

import logging

LOG = logging.getLogger("warranty.progress")


def announce(step: str) -> None:
    LOG.info(step)
