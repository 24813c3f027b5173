"""The accuracy report. Its scenes and bounds come from tests/, and use none of rtbf's code."""
