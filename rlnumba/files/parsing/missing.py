"""The text that programs write in a cell that has no value."""

# A cell is compared with these in lower case, without surrounding spaces.
MISSING = ("", "na", "n/a", "#n/a", "nan", ".", "null", "none", "<na>", "nat")
# A regular expression for a formula that failed, or a number too wide for its column.
SPREADSHEET_ERROR = r"#(?:DIV/0!|NAME\?|NULL!|NUM!|REF!|SPILL!|VALUE!|#{2,})"
