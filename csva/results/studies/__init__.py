"""What the studies return: records that are made of several scans."""
