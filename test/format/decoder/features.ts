// Each part of the format declares its features, and counts how often the decoder meets them.

const timesMet = new Map();

/** Declares the features of one part, and returns the function that counts a meeting. */
export function features(part, names) {
  for (const name of names) timesMet.set(`${part}: ${name}`, 0);
  return (name, condition = true) => {
    if (!names.includes(name)) throw new Error(`the format has no ${part} "${name}"`);
    if (condition) timesMet.set(`${part}: ${name}`, timesMet.get(`${part}: ${name}`) + 1);
  };
}

export function resetFeatures() {
  for (const name of timesMet.keys()) timesMet.set(name, 0);
}

export const featuresMissed = () => [...timesMet.keys()].filter((name) => timesMet.get(name) === 0);
