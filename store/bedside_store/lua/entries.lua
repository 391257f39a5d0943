#!lua flags=no-writes
-- The keys are streams. Arguments: the entry to go on after, and how many to read.
return each(function(key, first) return call('XREAD', 'COUNT', ARGV[first + 1], 'STREAMS', key, ARGV[first]) end)
