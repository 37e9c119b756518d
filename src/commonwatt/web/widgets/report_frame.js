const WITHIN_A_PAGE = `
  html { overflow-y: hidden; }
  body { max-width: none; padding: 4px 0; }
  header :not(.scope), footer { display: none; }
  #finding { margin-top: 0; }`;

export default {
  template: `<iframe class="report" :style="{ height: height + 'px', visibility: ready ? 'visible' : 'hidden' }" @load="fit"></iframe>`,
  data: () => ({ height: 600, ready: false }),
  unmounted() {
    this.observer?.disconnect();
  },
  methods: {
    fit() {
      const report = this.$el.contentDocument;
      report.head.appendChild(report.createElement("style")).textContent = WITHIN_A_PAGE;
      this.ready = true;
      this.observer?.disconnect();
      this.observer = new ResizeObserver(() => requestAnimationFrame(() => (this.height = report.body.offsetHeight)));
      this.observer.observe(report.body);
    },
  },
};
