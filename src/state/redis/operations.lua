-- Runs one operation on each key, in order. Each has five arguments: its name, a value, a life in
-- milliseconds and two numbers. Each answers with a value, a count and the life of that count.

local known_epoch
local function epoch()
  known_epoch = known_epoch or string.match(redis.call('INFO', 'replication'), 'master_replid:(%x+)')
  return known_epoch
end

local function count_at(key, counted_alone)
  return math.max(tonumber(redis.call('GET', key) or 0), counted_alone)
end

local operations = {}

function operations.get(key)
  return redis.call('GET', key)
end

function operations.put(key, value, life)
  redis.call('SET', key, value, 'PX', life)
end

function operations.claim(key, _, life)
  if not redis.call('SET', key, '', 'PX', life, 'NX') then
    return redis.call('GET', key)
  end
end

function operations.remove(key)
  redis.call('DEL', key)
end

function operations.count(key, _, life, counted_alone, limit)
  local count = count_at(key, counted_alone)
  if count >= limit then
    return
  end
  local life_left = redis.call('PTTL', key)
  if life_left > 0 then
    life = life_left
  end
  redis.call('SET', key, count + 1, 'PX', life)
  return false, count + 1, life
end

function operations.renew(key, _, life, counted_alone)
  local count = math.max(count_at(key, counted_alone), 1)
  redis.call('SET', key, count, 'PX', life)
  return false, count, life
end

function operations.inspect(key, _, _, counted_alone)
  return false, count_at(key, counted_alone), math.max(redis.call('PTTL', key), 0)
end

function operations.uncount(key)
  if redis.call('DECR', key) <= 0 then
    redis.call('DEL', key)
  end
end

function operations.issue(key, value, life)
  redis.call('SET', key, epoch() .. value, 'PX', life)
end

function operations.redeem(key)
  local entry = redis.call('GET', key)
  redis.call('DEL', key)
  if entry and string.sub(entry, 1, #epoch()) == epoch() then
    return string.sub(entry, #epoch() + 1)
  end
end

-- The lines of a list whose members have not ended, less those of one member.
local function others(list, member, now)
  local lines = {}
  for line, ends, other in string.gmatch(list or '', '((%d+) ([^\n]*)\n)') do
    if tonumber(ends) > now and other ~= member then
      table.insert(lines, line)
    end
  end
  return lines
end

function operations.add(key, member, life, now, cap)
  local lines = others(redis.call('GET', key), member, now)
  table.insert(lines, string.format('%.0f %s\n', now + life, member))
  local list = table.concat(lines, '', math.max(#lines - cap + 1, 1))
  redis.call('SET', key, list, 'PX', math.max(life, redis.call('PTTL', key)))
  return list
end

function operations.discard(key, member, _, now)
  local life_left = redis.call('PTTL', key)
  if life_left > 0 then
    local list = table.concat(others(redis.call('GET', key), member, now))
    redis.call('SET', key, list, 'PX', life_left)
    return list
  end
end

local answers = {}
for index, key in ipairs(KEYS) do
  local name, value, life, first, second = unpack(ARGV, index * 5 - 4, index * 5)
  local found, count, life_left = operations[name](key, value, tonumber(life), tonumber(first), tonumber(second))
  answers[index] = { found or false, count or 0, life_left or 0 }
end
return answers
