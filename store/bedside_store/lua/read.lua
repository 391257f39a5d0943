#!lua flags=no-writes
return each(perform)
