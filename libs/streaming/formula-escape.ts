/** What a spreadsheet would run. Some also read the full-width forms of these signs. */
const FORMULA = /^'*[=+\-@\t\r\uFF1D\uFF0B\uFF0D\uFF20]/;
/** As database drivers give decimals and large integers. */
const NEGATIVE_NUMBER = /^'*-\d+(\.\d+)?(e[+-]?\d+)?$/i;

const needsEscape = (text: string): boolean => FORMULA.test(text) && !NEGATIVE_NUMBER.test(text);

/** Text that only looks escaped is escaped too, so that the two functions undo each other. */
export const escapeFormula = (text: string): string => (needsEscape(text) ? `'${text}` : text);

export const unescapeFormula = (cell: string): string =>
  cell.startsWith("'") && needsEscape(cell) ? cell.slice(1) : cell;
