"""Reads back the workbooks that the product writes."""

from python_calamine import CalamineWorkbook


def read_sheets(path):
    """The rows of each sheet, by the sheet's name."""
    with CalamineWorkbook.from_path(path) as book:
        return {
            name: book.get_sheet_by_name(name, load_merged_cells=False).to_python()
            for name in book.sheet_names
        }
