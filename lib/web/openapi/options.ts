/** The route options that describe a route in the API docs. */
export const docOptionNames: string[] = [];
