let library;

// Plotly is large, so only a page with a chart loads it.
function plotly() {
  library ??= new Promise((loaded, failed) => {
    const script = Object.assign(document.createElement("script"), { src: "/plotly.js", onerror: failed });
    script.onload = () => loaded(window.Plotly);
    document.head.append(script);
  });
  return library;
}

export default {
  template: `<div class="chart" role="img"></div>`,
  props: { figure: String },
  emits: ["pick"],
  watch: { figure: "draw" },
  mounted() {
    this.observer = new ResizeObserver(this.draw);
    this.observer.observe(this.$el);
  },
  unmounted() {
    this.observer.disconnect();
    window.Plotly?.purge(this.$el);
  },
  methods: {
    async draw() {
      const Plotly = await plotly();
      const width = this.$el.clientWidth;
      if (!width) return; // it has been removed or hidden meanwhile
      const { data, layout } = JSON.parse(this.figure);
      const isNew = !this.$el.on;
      Plotly.react(this.$el, data, { ...layout, width }, { displayModeBar: false });
      if (isNew) this.$el.on("plotly_click", ({ points }) => this.$emit("pick", points.at(-1).x));
    },
  },
};
