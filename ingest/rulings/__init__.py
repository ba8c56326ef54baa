"""Rulings on single rejections: from the study's file, a review workbook, or a ticket log."""
