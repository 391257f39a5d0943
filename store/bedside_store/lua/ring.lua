#!lua flags=allow-oom
return each(function(key) return call('INCR', key) end)
