"""Rulings on single rejections: from the study's file, a review workbook, or a ticket log."""

from .rulings_file import *  # noqa: F403  # FORWARD: import these from rulings_file
