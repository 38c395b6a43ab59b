/** Begins each SQL statement of the package's own, so that a tracker lets it pass unseen. */
export const OWN_STATEMENT = '/* output-cache */ ';
