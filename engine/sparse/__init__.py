"""The 8xMDCT codec (Ravelli, Richard and Daudet 2008, 2010). Search loads it only to open such a file."""
