from rlnumba.files.columns.ids import Identified as Identified
