function translate(piece: string): string {
  if (piece[0] === '*') return '.*';
  if (piece === '?') return '.';
  if (piece.length > 1) return piece.replace('[!', '[^');
  return piece.replace(/[$()+.[\\\]^{|}]/, '\\$&');
}

/** A test of column names: `*` is any text, `?` one character, `[0-4]` one of a set. A name always matches itself. */
export function compileGlob(glob: string): (name: string) => boolean {
  const source = glob.replace(/\*+|\[!?\w(?:-?\w)*\]|[^\w]/g, translate);
  try {
    const pattern = new RegExp(`^${source}$`, 'su');
    return (name) => name === glob || pattern.test(name);
  } catch {
    // A backward range, as in "gain [9-0]", can only be meant to the letter.
    return (name) => name === glob;
  }
}
