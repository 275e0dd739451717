"""From HDF5 to arrays and columns, refusing the holes that HDF5 would fill with zeros."""
