#!lua flags=no-writes
-- Arguments: further fields. Answers the time, the fields of a summary, and the further ones.
return each(function(key, first, last)
  local values = call('HMGET', key, unpack(SUMMARY_FIELDS))
  for at = first, last do values[#values + 1] = call('HGET', key, ARGV[at]) end
  return {NOW, values}
end)
