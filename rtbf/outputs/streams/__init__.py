"""The [[streams]]: a beam as bare samples or audio, for programs that know nothing of rtbf."""
