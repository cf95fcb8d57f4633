"""Tables and order lists to files."""

from dro_newsvendor.output.files import atomic_write
from dro_newsvendor.output.tables import check_output_path, csv_text, write_table

__all__ = ["atomic_write", "check_output_path", "csv_text", "write_table"]
