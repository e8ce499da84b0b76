import type { ClusterView } from "../runtime/config-view.ts";
import type { Steps } from "../schema/steps.ts";
import type { Candidate, DumpSection, SectionOptions, SectionView } from "./dump-section.ts";
import { endTurn } from "./pacing.ts";

const CLUSTERS_PER_TURN = 1000;

/** What the sections offer, as of one moment. Clusters are only noted in that moment, and listed over later turns. */
export function* collectCandidates(
  view: SectionView,
  sections: readonly DumpSection[],
  options: SectionOptions,
  wanted: (candidate: Candidate) => boolean = () => true,
): Steps<Candidate[]> {
  const candidates: Candidate[] = [];
  const list = (section: DumpSection, from: SectionView): void =>
    section.list?.(
      from,
      (field, { name, resource, states }, build) => {
        const candidate = { section, field, name, resource, states, build };
        if (wanted(candidate)) candidates.push(candidate);
      },
      options,
    );
  // Rejections, and the health that workers report, are not part of what is noted.
  const canWait = !options.byState && options.onlyName === undefined && view.workers === undefined;
  const later = sections.filter((section) => canWait && section.perCluster);
  const clusters = later.length === 0 ? [] : Array.from(view.clusters(), options.includeEds ? withHosts : asIs);
  for (const section of sections) if (!later.includes(section)) list(section, view);
  for (let at = 0; at < clusters.length; at += CLUSTERS_PER_TURN) {
    if (clusters.length > CLUSTERS_PER_TURN) yield* endTurn();
    const part: SectionView = Object.create(view, {
      clusters: { value: () => clusters.slice(at, at + CLUSTERS_PER_TURN) },
    });
    for (const section of later) list(section, part);
  }
  return candidates;
}

function asIs(cluster: ClusterView): ClusterView {
  return cluster;
}

function withHosts(cluster: ClusterView): ClusterView {
  const hosts = cluster.snapshotHosts();
  cluster.snapshotHosts = () => hosts;
  return cluster;
}
