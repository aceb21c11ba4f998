// Finds where some JSON goes wrong. V8 leaves the position out of its commonest message.

/** Whether JSON.parse fails before the end of the text, and not just because it is cut short. */
function breaksBeforeEnd(text: string): boolean {
  try {
    JSON.parse(text);
    return false;
  } catch (error) {
    const { message } = error as Error;
    const isCutShort =
      message.startsWith("Unexpected end") || message.includes(` at position ${text.length} `);
    return !isCutShort;
  }
}

/** Returns the offset of the first wrong character, or the length if the text is only cut short. */
export function findJsonFault(text: string): number {
  // A binary search for the longest start of the text that could still become valid.
  let goodLength = 0;
  let badLength = text.length + 1;
  while (badLength - goodLength > 1) {
    const middle = Math.floor((goodLength + badLength) / 2);
    if (breaksBeforeEnd(text.slice(0, middle))) badLength = middle;
    else goodLength = middle;
  }
  return goodLength;
}
