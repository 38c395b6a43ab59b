import { randomInt } from 'node:crypto';
import type { KeyvRecords } from './keyv-records.js';
import { WorkInProgress } from './work-in-progress.js';

/** How long the mark of an eviction stays. No write that overlaps it takes this long. */
const EVICTION_MEMORY = 10 * 60_000;
/** A tag outlives its entries by this much, so that most writes leave a busy tag's record alone. */
const TAG_SLACK = 60_000;

interface TagState {
  /** The logical time of the tag's last eviction, or of its creation. None if it is unknown. */
  readonly version?: number;
  /** Until when the tag's own record holds that version. */
  readonly until: number;
}

/**
 * Eviction with only `get` and `set`. An entry is valid while its tags have the versions that it
 * was stored under. An eviction leaves a short-lived mark, which overrides the tag's record, and
 * erases that record. So neither a write that overlaps the eviction, nor the loss of one of the
 * two, brings the old version back.
 */
export class KeyvFence {
  private readonly clockId: string;
  private readonly starting: WorkInProgress<number>;
  private readonly renewing: WorkInProgress<TagState>;
  private lastTick = 0;
  private nextTick?: Promise<number>;

  constructor(
    private readonly records: KeyvRecords,
    timeout: number,
  ) {
    this.clockId = records.idOf('clock');
    this.starting = new WorkInProgress(timeout);
    this.renewing = new WorkInProgress(timeout);
  }

  async now(): Promise<number> {
    const id = this.clockId;
    const start = async (): Promise<number> => (await this.readClock()) ?? this.tick(0);
    return (await this.readClock()) ?? this.starting.find(id) ?? this.starting.track(id, start());
  }

  async evict(tags: readonly string[]): Promise<number> {
    const [before] = await Promise.all([this.read(tags), this.mark(tags)]);
    // Work that started between the tick and the marks may have used a value that they evict.
    const version = await this.mark(tags);
    // Some adapters, @keyv/redis among them, report a write that has failed as done.
    const [after, clock = 0] = await Promise.all([this.read(tags), this.readClock()]);
    // Keyv deletes a key that Memcached has not found, so a reader can take a new mark with it.
    // A tag with no record counts as evicted at the clock's time.
    const isKept = ({ version: found }: TagState, index: number): boolean =>
      found === undefined
        ? clock >= version
        : found === version || found !== before[index]!.version;
    if (after.every(isKept)) return version;
    throw new Error('The Keyv store did not keep a write. Its "error" event may have the cause.');
  }

  /** The proof for an entry that lives until `deleteAt`, unless a tag may be newer than `since`. */
  async admit(
    tags: readonly string[],
    since: number,
    deleteAt: number,
  ): Promise<string | undefined> {
    const states = await this.keepUntil(tags, deleteAt);
    const latest = states.reduce((most, { version }) => Math.max(most, version ?? Infinity), 0);
    if (latest <= since) return proofOf(states);
    // A slow writer can set the clock back, and then every write under this tag would be refused.
    if (latest < Infinity && (await this.now()) < latest) await this.tick(latest);
    return undefined;
  }

  async proof(tags: readonly string[]): Promise<string> {
    return proofOf(await this.read(tags));
  }

  async keepUntil(tags: readonly string[], until: number): Promise<TagState[]> {
    const keep = async (tag: string, known: TagState): Promise<TagState> => {
      let state = known;
      while (state.until < until) {
        state = await (this.renewing.find(tag) ?? this.renewing.track(tag, this.renew(tag, until)));
      }
      return state;
    };
    const states = await this.read(tags);
    return Promise.all(tags.map((tag, index) => keep(tag, states[index] as TagState)));
  }

  private async mark(tags: readonly string[]): Promise<number> {
    const version = await (this.nextTick ??= this.sharedTick());
    const until = Date.now() + EVICTION_MEMORY;
    const markOne = async (tag: string): Promise<void> => {
      await this.records.write(this.records.idOf('evicted', tag), [version], until);
      await this.records.erase(this.records.idOf('tag', tag));
    };
    await Promise.all(tags.map(markOne));
    return version;
  }

  private async renew(tag: string, needed: number): Promise<TagState> {
    const [state] = (await this.read([tag])) as [TagState];
    if (state.until >= needed) return state;
    // A tag with no record may have lost it, so it counts as evicted just now. Ticks are at least
    // two apart, so no mark that arrives late can equal this version.
    const version = state.version ?? (await this.now()) - 1;
    const [id, until] = [this.records.idOf('tag', tag), needed + TAG_SLACK];
    await this.records.write(id, [version, until], until);
    const [mark] = await this.records.readOne(this.records.idOf('evicted', tag));
    if (mark === undefined || numberOf(mark) === version) return { version, until };
    await this.records.erase(id);
    return { until };
  }

  private async read(tags: readonly string[]): Promise<TagState[]> {
    const ids = tags.flatMap((tag) => [
      this.records.idOf('tag', tag),
      this.records.idOf('evicted', tag),
    ]);
    const fields = await this.records.read(ids);
    return tags.map((_, index) => {
      const [held, until = -Infinity] = fields[2 * index]?.map(numberOf) ?? [];
      const version = numberOf(fields[2 * index + 1]?.[0]) ?? held;
      return { version, until: held !== undefined && held === version ? until : -Infinity };
    });
  }

  private async readClock(): Promise<number | undefined> {
    return numberOf((await this.records.readOne(this.clockId))[0]);
  }

  /** Evictions that start together take one tick, so that none outdates the stamp of another. */
  private async sharedTick(): Promise<number> {
    await Promise.resolve();
    this.nextTick = undefined;
    return this.tick((await this.readClock()) ?? 0);
  }

  /** With no atomic increment, the time of day orders the ticks of nodes that overlap. */
  private async tick(after: number): Promise<number> {
    const time = Math.max(after, this.lastTick, Date.now() * 1000) + randomInt(2, 100);
    this.lastTick = time;
    await this.records.write(this.clockId, [time]);
    return time;
  }
}

function numberOf(field: string | undefined): number | undefined {
  return Number.isFinite(Number(field)) ? Number(field) : undefined;
}

function proofOf(states: readonly TagState[]): string {
  return `v${states.map(({ version }) => version ?? 'none').join()}`;
}
