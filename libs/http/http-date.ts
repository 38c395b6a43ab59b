const MONTHS = 'jan feb mar apr may jun jul aug sep oct nov dec'.split(' ');
const TIME = String.raw`(?<time>\d\d:\d\d:\d\d)`;

// RFC 9110 section 5.6.7. `Date.parse` will not do: it reads "0" as a date, and asctime as local.
const FORMATS = [
  String.raw`[a-z]{3}, (?<day>\d\d) (?<month>[a-z]{3}) (?<year>\d{4}) ${TIME} GMT`,
  String.raw`[a-z]{6,9}, (?<day>\d\d)-(?<month>[a-z]{3})-(?<year>\d\d) ${TIME} GMT`,
  String.raw`[a-z]{3} (?<month>[a-z]{3}) (?<day>[ \d]\d) ${TIME} (?<year>\d{4})`,
].map((format) => new RegExp(`^${format}$`, 'i'));

type DateFields = Record<'day' | 'month' | 'year' | 'time', string>;

/** Milliseconds since the epoch, or nothing if `text` is in none of HTTP's three formats. */
export function parseHttpDate(text: string | undefined, now = Date.now()): number | undefined {
  if (text === undefined) return undefined;
  for (const format of FORMATS) {
    const fields = format.exec(text)?.groups as DateFields | undefined;
    if (fields) return toTime(fields, now);
  }
  return undefined;
}

function toTime({ day, month, year, time }: DateFields, now: number): number | undefined {
  const monthIndex = MONTHS.indexOf(month.toLowerCase());
  const [hours = 0, minutes = 0, seconds = 0] = time.split(':').map(Number);
  const date = new Date(0);
  date.setUTCFullYear(fullYear(year, now), monthIndex, Number(day));
  const exists = date.getUTCMonth() === monthIndex && hours < 24 && minutes < 60 && seconds <= 60;
  return exists ? date.setUTCHours(hours, minutes, seconds) : undefined;
}

/** A two-digit year is the latest such year that is at most 50 years ahead. */
function fullYear(year: string, now: number): number {
  if (year.length === 4) return Number(year);
  const latest = new Date(now).getUTCFullYear() + 50;
  return latest - ((latest - Number(year)) % 100);
}

export function formatHttpDate(time: number): string {
  return new Date(time).toUTCString();
}
