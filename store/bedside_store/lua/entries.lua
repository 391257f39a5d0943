#!lua flags=no-writes
-- Arguments: where to start, how many. Answers id, arrival, kind and body of each entry, in one flat list.
return each(function(key, first)
  local flat = {}
  for i, entry in ipairs(call('XRANGE', key .. INBOX, ARGV[first], '+', 'COUNT', ARGV[first + 1])) do
    local fields, at = entry[2], 4 * i
    flat[at - 3], flat[at - 2], flat[at - 1], flat[at] = entry[1], fields[2], fields[3], fields[4]
  end
  return flat
end)
