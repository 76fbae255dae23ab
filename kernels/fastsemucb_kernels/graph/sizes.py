"""The numbers of arms at which forms that cost N² give way to forms that follow the edges."""

#: Up to this many arms an N × N matrix takes at most 32 MB, and a solve on it takes seconds. So run
#: files show such matrices, the checks that need them are made, and each round scans all the arms.
DENSE_UP_TO = 2000
#: Releases that held N × N arrays could not run more arms than this, for want of 160 GB. Up to it,
#: draws and digests visit every pair or arm, so seeds and studies keep their meaning.
SCANNED_UP_TO = 30_000
