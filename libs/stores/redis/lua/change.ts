/** The evictions that a partition remembers for the sake of work in flight. */
const LOG_LENGTH = 10_000;
const LOG_LIFETIME = 10 * 60_000;
/** Replacements have a log of their own, which may grow to this in a burst of this many milliseconds. */
const BURST_LENGTH = 250_000;
const BURST_TIME = 30_000;

/**
 * Evicts, stores and releases locks, in that order.
 *
 * ARGV: the seed, the channel, the epoch of the declared keys, the caller's clock, the kind of
 * eviction, its tags, and then six for each write: a name, a record or nothing, a lifetime, tags,
 * a stamp, and the token of a lock to release. Gives the stamp, a remark, and 1 for each write stored.
 */
export const CHANGE = `
local channel, declaredEpoch, now, kind, evicted = ARGV[2], ARGV[3], tonumber(ARGV[4]), ARGV[5], ARGV[6]
local FIRST = 7
local function replacedKey() return clockKey .. ':replaced:' .. epoch end

local function addToLog(key, tags, completeFrom)
  if redis.call('TYPE', key).ok ~= 'zset' then
    redis.call('DEL', key)
    redis.call('ZADD', key, completeFrom, '')
  end
  for tag in string.gmatch(tags, '%S+') do redis.call('ZADD', key, time, tag) end
  redis.call('PEXPIRE', key, ${LOG_LIFETIME})
end

local function logEviction(tags)
  addToLog(logKey, tags, lastEviction)
  redis.call('ZREMRANGEBYRANK', logKey, 0, -${LOG_LENGTH + 1})
  redis.call('HSET', clockKey, 'evicted', time)
end

local function logReplacement()
  local key = replacedKey()
  addToLog(key, evicted, lastReplacement)
  local marks = redis.call('HMGET', clockKey, 'markedAt', 'mark', 'oldMark')
  if now - (tonumber(marks[1]) or 0) > ${BURST_TIME} then
    redis.call('HSET', clockKey, 'markedAt', ARGV[4], 'mark', time, 'oldMark', marks[2] or 0)
  end
  local length = redis.call('ZCARD', key)
  if length > ${LOG_LENGTH} then
    local old = math.max(redis.call('ZCOUNT', key, 0, marks[3] or 0), length - ${BURST_LENGTH})
    local surplus = math.min(old, length - ${LOG_LENGTH}, 1000)
    if surplus > 0 then
      local completeFrom = redis.call('ZRANGE', key, surplus - 1, surplus - 1, 'WITHSCORES')[2]
      redis.call('ZREMRANGEBYRANK', key, 0, surplus - 1)
      redis.call('ZADD', key, completeFrom, '')
    end
  end
  redis.call('HSET', clockKey, 'replaced', time)
end

-- A log is complete from its oldest member on.
local function isInLog(key, latest, tags, since)
  if since >= latest or tags == '' then return false end
  local oldest = try('ZRANGE', key, 0, 0, 'WITHSCORES') or {}
  if not oldest[2] or since < tonumber(oldest[2]) then return true end
  for tag in string.gmatch(tags, '%S+') do
    if tonumber(redis.call('ZSCORE', key, tag) or 0) > since then return true end
  end
  return false
end

local function isAdmitted(tags, given)
  local sinceEpoch, since = string.match(given, '^(%x+):(%d+)$')
  since = tonumber(since or '')
  if not epoch or sinceEpoch ~= epoch or since > time then return false end
  return not (isInLog(logKey, lastEviction, tags, since) or isInLog(replacedKey(), lastReplacement, tags, since))
end

local hasRoom = true
if kind == 'mirror' and not epoch then return { report(), 'unused' } end
-- Only an eviction from the default layout's first partition declares this key.
if KEYS[3] == clockKey .. ':layout' and redis.call('EXISTS', KEYS[3]) == 1 then
  if redis.call('EXISTS', KEYS[3] .. ':nodes') == 1 then
    return redis.error_reply('Other nodes of this namespace have partitions: ' .. redis.call('GET', KEYS[3]) .. ', and this one has none')
  end
  redis.call('DEL', KEYS[3])
end
if kind ~= '' then
  -- Redis applies maxmemory only to a script's first write, and evicting must get past it.
  hasRoom = #ARGV < FIRST or not epoch or try('HINCRBY', clockKey, 'time', 0) ~= nil
  startClock()
  if epoch ~= declaredEpoch then return { report(), 'again' } end
end

local names, results = { evicted ~= '' and evicted or nil }, {}
for at = FIRST, #ARGV, 6 do
  local isStored = ARGV[at + 1] ~= '' and hasRoom and (kind == 'replace' or isAdmitted(ARGV[at + 3], ARGV[at + 4]))
  results[#results + 1] = isStored and 1 or 0
  if isStored then names[#names + 1] = ARGV[at] end
end

for tag in string.gmatch(evicted, '%S+') do redis.call('DEL', tagKey(tag)) end
if #names > 0 then announce(channel, table.concat(names, ' ')) end
if kind == 'replace' then
  logReplacement()
  -- Version 0.1.0 reads only the other log, and holds the key's lock while it computes a value.
  for at = FIRST, #ARGV, 6 do
    if redis.call('EXISTS', lockKey(ARGV[at])) == 1 then logEviction(ARGV[at + 4]) end
  end
elseif evicted ~= '' then logEviction(evicted) end

local version, isKept, indexed = epoch and stamp(), {}, {}
-- Redis would format a number anew, and slowly, for each command.
local timeText, deleteAt = epoch and string.format('%d', time), nil
local function index(key)
  indexed[#indexed + 1] = deleteAt
  indexed[#indexed + 1] = string.sub(key, #clockKey + 1)
end

local isSweeping = #ARGV >= FIRST and try('SCARD', keptKey) ~= 0
local function keepTag(tag, lifetime)
  local key = tagKey(tag)
  if isSweeping then try('SADD', keptKey, tag) end
  if not redis.call('SET', key, timeText, 'NX', 'PX', lifetime) then
    local created = tonumber(try('GET', key) or '')
    if not created or created > time then redis.call('SET', key, time) end
    if keepFor(key, lifetime) then try('ZADD', indexKey, 'XX', deleteAt, string.sub(key, #clockKey + 1)) end
  else index(key) end
  isKept[tag] = true
end

local writes = {}
for number, result in ipairs(results) do
  if result == 1 then writes[#writes + 1] = FIRST + 6 * (number - 1) end
end
-- The longest lifetime comes first, so that a shared tag is extended once.
table.sort(writes, function(a, b)
  local one, other = tonumber(ARGV[a + 2]), tonumber(ARGV[b + 2])
  return one > other or (one == other and a < b)
end)
for _, at in ipairs(writes) do
  local key, lifetime, tags = entryKey(ARGV[at]), ARGV[at + 2], ARGV[at + 3]
  deleteAt = string.format('%d', now + tonumber(lifetime))
  for tag in string.gmatch(tags, '%S+') do
    if not isKept[tag] then keepTag(tag, lifetime) end
  end
  local fields = { 'epoch', epoch, 'time', timeText, 'tags', tags, 'version', version, 'record', ARGV[at + 1] }
  if not try('HSET', key, unpack(fields)) then
    redis.call('UNLINK', key)
    redis.call('HSET', key, unpack(fields))
  end
  redis.call('PEXPIRE', key, lifetime)
  index(key)
end
if writes[1] then
  try('ZADD', indexKey, unpack(indexed))
  local expired = math.min(try('ZCOUNT', indexKey, 0, ARGV[4]) or 0, #indexed + 10)
  if expired > 0 then redis.call('ZREMRANGEBYRANK', indexKey, 0, expired - 1) end
  keepFor(indexKey, ARGV[writes[1] + 2])
  keepFor(clockKey, ARGV[writes[1] + 2])
end

for at = FIRST, #ARGV, 6 do
  local token = ARGV[at + 5]
  if token ~= '' and try('GET', lockKey(ARGV[at])) == token then redis.call('DEL', lockKey(ARGV[at])) end
end
return { report(), '', unpack(results) }`;
