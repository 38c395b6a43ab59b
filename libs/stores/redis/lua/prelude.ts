/** How long a clock outlives its last use, if no entry needs it longer. */
const CLOCK_LIFETIME = 24 * 3_600_000;

/** An entry with more tags than this is not checked tag by tag until something has been evicted. */
const FEW_TAGS = 16;

/**
 * Begins each script on a partition. KEYS[1] is its clock. Its other keys extend that name, so they
 * share its hash slot and the client's `keyPrefix`. A script works those names out, and the caller
 * declares each that may be written. ARGV[1] is a text that is never used twice. Lists of digests
 * are separated by spaces.
 */
export const PRELUDE = `
-- A global costs a lookup at each use.
local ARGV, redis, string, tonumber, type = ARGV, redis, string, tonumber, type
local clockKey = KEYS[1]
local logKey, indexKey = clockKey .. ':log', clockKey .. ':index'
-- While a sweep runs: the tags of what has been stored since it began.
local keptKey = clockKey .. ':kept'
local function entryKey(name) return clockKey .. ':entry:' .. name end
local function lockKey(name) return clockKey .. ':lock:' .. name end

-- A key of the wrong type is read as a missing one.
local function try(...)
  local reply = redis.pcall(...)
  if type(reply) == 'table' and reply.err then return nil end
  return reply
end

local function keepFor(key, lifetime)
  return redis.call('PTTL', key) < tonumber(lifetime) and redis.call('PEXPIRE', key, lifetime)
end

-- A restart or a promotion may have undone evictions. Either changes the replication id.
local replication = try('INFO', 'replication') or ''
if string.find(replication, 'role:slave', 1, true) then
  return redis.error_reply('READONLY The cache needs a Redis master, and this is a replica')
end
local idAt = string.find(replication, 'master_replid:', 1, true)
local history = idAt and string.sub(replication, idAt + 14, idAt + 53)

local clock = try('HMGET', clockKey, 'epoch', 'time', 'evicted', 'history', 'replaced') or {}
local epoch, time, lastEviction = clock[1], tonumber(clock[2]), tonumber(clock[3])
local lastReplacement = tonumber(clock[5]) or 0
if not (time and lastEviction) or (history and history ~= clock[4]) then epoch = nil end

local function tagKey(tag) return clockKey .. ':tag:' .. epoch .. ':' .. tag end
local function stamp() return string.format('%s:%d', epoch, time) end

-- The stamp for the caller. A mark in front says that a failover would go unnoticed.
local function report() return (history and '' or '!') .. (epoch and stamp() or '') end

-- Nothing from an earlier epoch is valid in a new one.
local function startClock()
  if not epoch then
    epoch = string.sub(redis.sha1hex(ARGV[1] .. (history or '')), 1, 16)
    time, lastEviction, lastReplacement = 0, 0, 0
    redis.call('DEL', clockKey, logKey)
    redis.call('HSET', clockKey, 'epoch', epoch, 'time', 0, 'evicted', 0, 'history', history or '')
  end
  keepFor(clockKey, ${CLOCK_LIFETIME})
end

-- Each change takes the next time, so a subscriber can tell that it has missed one.
local function announce(channel, names)
  time = redis.call('HINCRBY', clockKey, 'time', 1)
  try('PUBLISH', channel, stamp() .. ' ' .. names)
end

local work, createdAt = 0, {}

-- Eviction deletes a tag's record, and one made afterwards is younger than the entry.
local function validEntry(key)
  local entry = epoch and try('HMGET', key, 'epoch', 'time', 'tags', 'version')
  local storedAt = entry and tonumber(entry[2])
  if not storedAt or entry[1] ~= epoch or not entry[3] then return nil end
  if #entry[3] > ${FEW_TAGS} * 44 and storedAt >= math.max(lastEviction, lastReplacement) then
    return entry[4], entry[3]
  end
  for tag in string.gmatch(entry[3], '%S+') do
    work = work + 1
    createdAt[tag] = createdAt[tag] or tonumber(try('GET', tagKey(tag)) or '') or math.huge
    if createdAt[tag] > storedAt then return nil end
  end
  return entry[4], entry[3]
end
`;
