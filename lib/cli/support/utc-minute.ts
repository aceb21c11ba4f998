/** Returns a time as "2030-01-31 09:30 UTC". */
export const utcMinute = (time: Date): string =>
  `${time.toISOString().slice(0, "YYYY-MM-DDThh:mm".length).replace("T", " ")} UTC`;
