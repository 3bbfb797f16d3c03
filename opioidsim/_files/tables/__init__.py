"""Users' tables, from text or a workbook. Start at `read`."""
