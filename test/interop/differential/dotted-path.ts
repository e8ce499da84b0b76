/** Replaces the value at a path such as "upstreams.backend.0.path". A result of undefined removes it. */
export function updateAt(root, path, update) {
  const keys = path.split(".");
  const last = keys.pop();
  const parent = keys.reduce((value, key) => value?.[key], root);
  if (parent === undefined) throw new Error(`nothing holds ${path} in ${JSON.stringify(root)}`);
  const value = update(parent[last]);
  if (value === undefined) delete parent[last];
  else parent[last] = value;
}
