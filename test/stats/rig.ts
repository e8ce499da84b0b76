/** The numbers of a text listing, by name. */
export const numbersIn = (text) =>
  Object.fromEntries([...text.matchAll(/^(.*): (\d+)$/gm)].map(([, name, value]) => [name, Number(value)]));

export const statsOf = async (proxy, query = "") => numbersIn((await proxy.admin(`/stats${query}`)).body);

export const under = (prefix, values) =>
  Object.fromEntries(Object.entries(values).map(([name, value]) => [`${prefix}.${name}`, value]));
