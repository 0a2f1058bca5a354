"""The text that programs write in a cell that has no value."""

# A cell is compared with these in lower case, without surrounding spaces.
MISSING = ("", "na", "n/a", "#n/a", "nan", ".", "null", "none", "<na>", "nat")
# Only these mean no value in a column that is typed as text or categories. The second is how a
# workbook's error cell arrives.
EMPTY = ("", "#n/a")
INFINITE = ("inf", "-inf", "+inf", "infinity", "-infinity")
# A regular expression for a formula that failed, or a number too wide for its column.
SPREADSHEET_ERROR = r"#(?:DIV/0!|NAME\?|NULL!|NUM!|REF!|SPILL!|VALUE!|#{2,})"
