/** An object with one list, printed an item at a time. */
export function* printList(field: string, items: Iterable<unknown>): Generator<string> {
  let separator = "";
  yield `{\n "${field}": [`;
  for (const item of items) {
    yield `${separator}\n  ${JSON.stringify(item, null, 1).replaceAll("\n", "\n  ")}`;
    separator = ",";
  }
  yield separator === "" ? "]\n}\n" : "\n ]\n}\n";
}
