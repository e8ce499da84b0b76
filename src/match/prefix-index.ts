/** A node of a radix tree. Its lists hold positions, in ascending order. */
class Branch {
  children: Map<number, Branch> | undefined = undefined;
  prefixed: number[] | undefined = undefined;
  exact: number[] | undefined = undefined;

  constructor(
    public label: string,
    public parent: Branch | undefined,
  ) {}

  adopt(child: Branch): Branch {
    this.children ??= new Map();
    this.children.set(child.label.charCodeAt(0), child);
    child.parent = this;
    return child;
  }
}

export interface PositionTest {
  accepts(position: number): boolean;
}

/** Finds the first entry of a list that accepts a text, and tries only those whose key the text starts with. */
export class PrefixIndex {
  private readonly root = new Branch("", undefined);

  /** Positions must come in ascending order. An `exact` entry is tried only for the key itself. */
  add(key: string, exact: boolean, position: number): void {
    const branch = this.branchFor(key);
    const list = exact ? "exact" : "prefixed";
    branch[list] ??= [];
    branch[list].push(position);
  }

  /** The lowest accepted position that is below `limit`, or else `limit`. */
  first(text: string, test: PositionTest, limit: number): number {
    let branch = this.root;
    let depth = 0;
    while (depth < text.length) {
      const child = branch.children?.get(text.charCodeAt(depth));
      if (child === undefined || !text.startsWith(child.label, depth)) break;
      branch = child;
      depth += child.label.length;
    }
    let best = depth === text.length ? firstOf(branch.exact, test, limit) : limit;
    // Long keys go first: they tend to come early in the list, which cuts the lists of the short ones off.
    for (let at: Branch | undefined = branch; at !== undefined; at = at.parent) best = firstOf(at.prefixed, test, best);
    return best;
  }

  private branchFor(key: string): Branch {
    let branch = this.root;
    for (let depth = 0; depth < key.length; depth += branch.label.length) {
      const child = branch.children?.get(key.charCodeAt(depth));
      if (child === undefined) return branch.adopt(new Branch(key.slice(depth), branch));
      let shared = 1;
      while (shared < child.label.length && child.label[shared] === key[depth + shared]) shared++;
      if (shared === child.label.length) {
        branch = child;
        continue;
      }
      branch = branch.adopt(new Branch(child.label.slice(0, shared), branch));
      child.label = child.label.slice(shared);
      branch.adopt(child);
    }
    return branch;
  }
}

function firstOf(positions: readonly number[] | undefined, test: PositionTest, limit: number): number {
  if (positions === undefined) return limit;
  for (const position of positions) {
    if (position >= limit) break;
    if (test.accepts(position)) return position;
  }
  return limit;
}
