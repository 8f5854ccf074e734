-- Every operation of the session store. ARGV holds the format version, an operation's name and
-- its arguments. Times are microseconds, and come from the caller: Redis's own clock only
-- collects garbage.
--
-- portique:format          string  the format version
-- portique:upgrading       string  set until the sessions of version 1 have been written again
-- portique:session:ID      hash    record; handles and pools, as JSON lists
-- portique:sessions        zset    ids, by expiry
-- portique:ended           zset    those of them that are ended records, by expiry
-- portique:handle:KEY      set     the ids of the sessions that have this handle
-- portique:notices         hash    records, by id
-- portique:leases          zset    notices' ids, by the end of their lease
-- portique:KIND:KEY       hash    value and deadline
-- portique:attempts        zset    the keys of pending logins, by deadline
-- portique:owners          hash    the owner of each of those keys
-- portique:owned:OWNER     zset    one owner's keys, by deadline
-- portique:loads           zset    owners, by their number of keys
-- portique:claim:KEY       string  deadline
-- portique:seats:POOL      zset    holders, by deadline
-- portique:pools           set     the pools in use

local function call(command, key, ...)
  return redis.call(command, 'portique:' .. key, ...)
end

local function due(index, now, limit)
  return call('ZRANGEBYSCORE', index, '-inf', now, 'LIMIT', 0, limit)
end

local function count_live(index, now)
  return call('ZCOUNT', index, '(' .. now, '+inf')
end

local function is_live(deadline, now)
  return deadline and tonumber(now) < tonumber(deadline)
end

local function listed(id, field)
  return cjson.decode(call('HGET', 'session:' .. id, field) or '[]')
end

local function unlink(id)
  for _, handle in ipairs(listed(id, 'handles')) do
    call('SREM', 'handle:' .. handle, id)
  end
end

-- Keeps the seat while one of the person's sessions lists its pool.
local function free_seat(pool, person, holder)
  for _, id in ipairs(call('SMEMBERS', 'handle:' .. person)) do
    for _, other in ipairs(listed(id, 'pools')) do
      if other == pool then return true end
    end
  end
  call('ZREM', 'seats:' .. pool, holder)
  return true
end

local function queue(id, record, lease)
  call('HSET', 'notices', id, record)
  call('ZADD', 'leases', lease, id)
end

local function count_load(owner)
  local load = call('ZCARD', 'owned:' .. owner)
  if load > 0 then call('ZADD', 'loads', load, owner) else call('ZREM', 'loads', owner) end
end

local function drop_record(kind, key)
  call('DEL', kind .. ':' .. key)
  if kind ~= 'attempt' then return end
  call('ZREM', 'attempts', key)
  local owner = call('HGET', 'owners', key)
  if owner then
    call('HDEL', 'owners', key)
    call('ZREM', 'owned:' .. owner, key)
    count_load(owner)
  end
end

-- Drops the oldest login of the owner who has the most, if the newcomer has fewer.
local function evict_for(newcomer)
  local heaviest = call('ZRANGE', 'loads', -1, -1, 'WITHSCORES')
  if not heaviest[1] or tonumber(heaviest[2]) <= call('ZCARD', 'owned:' .. newcomer) then
    return false
  end
  drop_record('attempt', call('ZRANGE', 'owned:' .. heaviest[1], 0, 0)[1])
  return true
end

local function evict_attempts(now, limit)
  local keys = due('attempts', now, limit)
  for _, key in ipairs(keys) do drop_record('attempt', key) end
  return #keys
end

local op = {}

function op.get(id)
  return call('HGET', 'session:' .. id, 'record')
end

function op.create(id, record, expiry, handles, pools)
  if call('HGET', 'session:' .. id, 'handles') ~= handles then
    unlink(id)
    for _, handle in ipairs(cjson.decode(handles)) do
      call('SADD', 'handle:' .. handle, id)
    end
  end
  call('HSET', 'session:' .. id, 'record', record, 'handles', handles, 'pools', pools)
  call('ZADD', 'sessions', expiry, id)
  return true
end

function op.replace(expected, id, ...)
  return op.get(id) == expected and op.create(id, ...)
end

-- The four values after `lease` are those of the ended record, and are empty if none is kept.
-- Then come an id and a record for each notice.
function op.finish(expected, id, person, holder, lease, record, expiry, handles, no_pools, ...)
  if op.get(id) ~= expected then return false end
  local pools, notices = listed(id, 'pools'), { ... }
  unlink(id)
  call('DEL', 'session:' .. id)
  call('ZREM', 'sessions', id)
  call('ZREM', 'ended', id)
  if record ~= '' then
    op.create(id, record, expiry, handles, no_pools)
    call('ZADD', 'ended', expiry, id)
  end
  for _, pool in ipairs(pools) do free_seat(pool, person, holder) end
  for i = 1, #notices, 2 do queue(notices[i], notices[i + 1], lease) end
  return true
end

function op.find(handle)
  return call('SMEMBERS', 'handle:' .. handle)
end

function op.list(limit)
  local records = {}
  for _, id in ipairs(due('sessions', '+inf', limit)) do
    records[#records + 1] = op.get(id) or nil
  end
  return records
end

-- The cursor to go on from, which is 0 at the end, and the records.
function op.scan(cursor, step)
  local scan, records = call('ZSCAN', 'sessions', cursor, 'COUNT', step), {}
  for i = 1, #scan[2], 2 do records[#records + 1] = op.get(scan[2][i]) or nil end
  return { scan[1], records }
end

function op.is_upgrading()
  return call('EXISTS', 'upgrading')
end

function op.upgraded()
  return call('DEL', 'upgrading')
end

function op.expired(now, limit)
  return due('sessions', now, limit)
end

function op.lease(now, lease, limit)
  local records = {}
  for _, id in ipairs(due('leases', now, limit)) do
    call('ZADD', 'leases', lease, id)
    records[#records + 1] = call('HGET', 'notices', id) or nil
  end
  return records
end

function op.postpone(id, record, lease)
  if call('HEXISTS', 'notices', id) == 1 then queue(id, record, lease) end
  return true
end

function op.settle(id)
  call('ZREM', 'leases', id)
  return call('HDEL', 'notices', id)
end

function op.put(kind, key, owner, value, limit, now, deadline, ttl)
  if kind == 'attempt' then
    drop_record(kind, key)
    local full = call('ZCARD', 'attempts') >= tonumber(limit)
    if full and evict_attempts(now, 1) == 0 and not evict_for(owner) then return false end
    call('ZADD', 'attempts', deadline, key)
    call('HSET', 'owners', key, owner)
    call('ZADD', 'owned:' .. owner, deadline, key)
    count_load(owner)
  end
  call('HSET', kind .. ':' .. key, 'value', value, 'deadline', deadline)
  call('EXPIRE', kind .. ':' .. key, ttl)
  return true
end

function op.peek(kind, key, now)
  local record = call('HMGET', kind .. ':' .. key, 'deadline', 'value')
  return is_live(record[1], now) and record[2]
end

function op.take(kind, key, now)
  local value = op.peek(kind, key, now)
  drop_record(kind, key)
  return value
end

function op.is_claimed(key, now)
  return is_live(call('GET', 'claim:' .. key), now)
end

function op.claim(key, now, deadline, ttl)
  if op.is_claimed(key, now) then return false end
  call('SET', 'claim:' .. key, deadline, 'EX', ttl)
  return true
end

-- After `deadline` come the arguments of `replace`.
function op.take_seat(pool, holder, seats, now, deadline, ...)
  local holders = 'seats:' .. pool
  call('ZREMRANGEBYSCORE', holders, '-inf', now)
  local held = call('ZSCORE', holders, holder)
  if not held and call('ZCARD', holders) >= tonumber(seats) then return 'full' end
  if not op.replace(...) then return 'changed' end
  call('ZADD', holders, 'GT', deadline, holder)
  call('SADD', 'pools', pool)
  return held and 'renewed' or 'taken'
end

op.free_seat = free_seat

function op.seat_holders(pool, now)
  return call('ZRANGEBYSCORE', 'seats:' .. pool, '(' .. now, '+inf')
end

-- True if there may be more.
function op.sweep_attempts(now, step)
  return evict_attempts(now, step) == tonumber(step)
end

-- Returns the cursor to go on from, which is 0 at the end.
function op.sweep_seats(now, step, cursor)
  local scan = call('SSCAN', 'pools', cursor, 'COUNT', step)
  for _, pool in ipairs(scan[2]) do
    call('ZREMRANGEBYSCORE', 'seats:' .. pool, '-inf', now)
    if call('EXISTS', 'seats:' .. pool) == 0 then call('SREM', 'pools', pool) end
  end
  return scan[1]
end

function op.stats(now)
  local seats = {}
  for _, pool in ipairs(call('SMEMBERS', 'pools')) do
    local taken = count_live('seats:' .. pool, now)
    if taken > 0 then seats[#seats + 1] = { pool, taken } end
  end
  local sessions = count_live('sessions', now) - count_live('ended', now)
  return { sessions, count_live('attempts', now), call('HLEN', 'notices'), seats }
end

-- An evicted claim could be replayed, and an evicted session would end with no logout.
function op.ping()
  local memory = redis.call('INFO', 'memory')
  if not (memory:find('\nmaxmemory:0\r') or memory:find('\nmaxmemory_policy:noeviction')) then
    return redis.error_reply('ERR keys may be evicted: set maxmemory-policy to noeviction')
  end
  return call('SET', 'format', ARGV[1])
end

local format = call('GET', 'format')
if not format then
  call('SET', 'format', ARGV[1])
elseif format == '1' then
  call('SET', 'format', ARGV[1])
  call('SET', 'upgrading', format)
elseif format ~= ARGV[1] then
  return redis.error_reply('FORMAT ' .. format)
end
return op[ARGV[2]](unpack(ARGV, 3))
