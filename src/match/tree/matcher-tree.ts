import type { FieldPath } from "../../schema/field-path.ts";
import type { Any, Message } from "../../schema/message.ts";
import type { SupportTable } from "../../schema/support.ts";
import { celSupport } from "../cel/condition.ts";
import { commonInputsSupport } from "./common-inputs.ts";
import { configOf, type InputParser, textOf } from "./input.ts";
import { lookupSupport, parseLookup } from "./lookups.ts";
import { parsePredicate, predicateSupport } from "./predicate.ts";

const MATCHER = "xds.type.matcher.v3.Matcher";
const ON_MATCH = "xds.type.matcher.v3.Matcher.OnMatch";

export const matcherTreeSupport: readonly SupportTable[] = [
  celSupport,
  commonInputsSupport,
  lookupSupport,
  predicateSupport,
  {
    [MATCHER]: { implemented: ["matcher_list", "matcher_tree", "on_no_match"] },
    [ON_MATCH]: { implemented: ["matcher", "action"] },
    "xds.type.matcher.v3.Matcher.MatcherList": { implemented: ["matchers"] },
    "xds.type.matcher.v3.Matcher.MatcherList.FieldMatcher": { implemented: ["predicate", "on_match"] },
    "xds.core.v3.TypedExtensionConfig": { implemented: ["name", "typed_config"] },
  },
];

/** Gives nothing when no branch leads to an action. */
export type MatcherTree<Subject, Action> = (subject: Subject) => Action | undefined;

/** The inputs and actions that a tree may have in one place. */
export interface TreeVocabulary<Subject, Action> {
  readonly parseInput: InputParser<Subject>;
  parseAction(config: Any, at: FieldPath): Action;
}

export function parseMatcherTree<Subject, Action>(
  proto: Message<typeof MATCHER>,
  at: FieldPath,
  vocabulary: TreeVocabulary<Subject, Action>,
): MatcherTree<Subject, Action> {
  type Branch = MatcherTree<Subject, Action>;
  const parseBranch = (onMatch: Message<typeof ON_MATCH> | undefined, branchAt: FieldPath): Branch => {
    if (onMatch?.matcher) return parseMatcherTree(onMatch.matcher, branchAt.field("matcher"), vocabulary);
    const action = vocabulary.parseAction(...configOf(onMatch?.action, branchAt.field("action")));
    return () => action;
  };

  const branches = at.each("matcher_list.matchers", proto.matcher_list?.matchers, (entry, entryAt): Branch => {
    const holds = parsePredicate(entry.predicate ?? {}, entryAt.field("predicate"), vocabulary.parseInput);
    const branch = parseBranch(entry.on_match, entryAt.field("on_match"));
    return (subject) => (holds(subject) ? branch(subject) : undefined);
  });
  if (proto.matcher_tree) {
    const treeAt = at.field("matcher_tree");
    const read = textOf(vocabulary.parseInput(...configOf(proto.matcher_tree.input, treeAt.field("input"))), treeAt);
    const lookUp = parseLookup(proto.matcher_tree, treeAt, parseBranch);
    branches.push((subject) => {
      const text = read(subject);
      return text === undefined ? undefined : firstAction(lookUp(text), subject);
    });
  }
  if (proto.on_no_match) branches.push(parseBranch(proto.on_no_match, at.field("on_no_match")));
  return (subject) => firstAction(branches, subject);
}

/** A nested tree that finds nothing gives way to the next branch. */
function firstAction<Subject, Action>(
  branches: readonly MatcherTree<Subject, Action>[],
  subject: Subject,
): Action | undefined {
  for (const branch of branches) {
    const action = branch(subject);
    if (action !== undefined) return action;
  }
  return undefined;
}
