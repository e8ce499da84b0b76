/** Counts the holders of a config, of which its maker is the first, and ends when the last one lets go. */
export class Lifetime {
  private holders = 1;
  private endings: (() => void)[] | undefined = [];

  share(): void {
    this.holders++;
  }

  release(): void {
    if (--this.holders > 0) return;
    const { endings = [] } = this;
    this.endings = undefined;
    for (const ending of endings) ending();
  }

  onEnd(ending: () => void): void {
    if (this.endings === undefined) ending();
    else this.endings.push(ending);
  }
}
