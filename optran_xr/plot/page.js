// Draws the charts of chart.py with BokehJS, as wide as the page allows.
const {Plotting, ColumnDataSource, HoverTool, LinearColorMapper, ColorBar, Range1d, FixedTicker,
       BasicTicker, CustomJSTickFormatter, WMTSTileSource, TileRenderer} = Bokeh;
const NARROW = 560, AXIS_WIDTH = 62, COLOUR_BAR_WIDTH = 75, MAP_MARGIN = 24, FRAME_MILLISECONDS = 250;
const DASHES = {solid: [], dashed: [7, 4], dotted: [2, 3], dashdot: [8, 3, 2, 3]};
const linked = {};

function add(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

function unpacked(column) {
  if (Array.isArray(column)) return column.map(row => row?.bytes ? unpacked(row) : row);
  const {buffer} = Uint8Array.from(atob(column.bytes), letter => letter.charCodeAt(0));
  if (!column.shape) return new Float64Array(buffer);
  return Bokeh.require("core/util/ndarray").ndarray(buffer, {dtype: "float32", shape: column.shape});
}

function table(columns) {
  return Object.fromEntries(Object.entries(columns).map(([name, each]) => [name, unpacked(each)]));
}

function addLayer(plot, {kind, columns, look}, narrow) {
  if (kind == "Tiles") {
    const tile_source = new WMTSTileSource({
      url: "https://tile.openstreetmap.org/{Z}/{X}/{Y}.png",
      attribution: "© OpenStreetMap contributors",
    });
    return plot.add_renderers(new TileRenderer({tile_source, alpha: look.alpha}));
  }
  const source = new ColumnDataSource({data: table(columns)});
  const [a, b, c, d, e] = Object.keys(columns).map(field => ({field}));
  const transform = look.cmap && new LinearColorMapper(
    {palette: look.cmap, low: look.clim[0], high: look.clim[1], nan_color: "transparent"});
  const paint = colour => colour in columns ? {field: colour, transform} : colour;
  const line = {
    source,
    line_color: paint("line_color" in look ? look.line_color : look.color),
    line_width: look.line_width ?? 1,
    line_alpha: look.alpha ?? 1,
  };
  const area = {...line, fill_color: paint(look.color), fill_alpha: look.fill_alpha ?? 1};
  const size = "size" in columns ? {field: "size"} : look.size * (narrow ? 0.8 : 1);
  const dots = () => plot.scatter({...area, x: a, y: b, size, marker: look.marker ?? "circle"});
  const renderer = {
    Curve: () => plot.line({...line, x: a, y: b, line_dash: DASHES[look.line_dash] ?? []}),
    Scatter: dots,
    Points: dots,
    Segments: () => plot.segment({...line, x0: a, y0: b, x1: c, y1: d}),
    Rectangles: () => plot.quad({...area, left: a, bottom: b, right: c, top: d}),
    Polygons: () => plot.multi_polygons({...area, xs: a, ys: b}),
    Bars: () => plot.hbar({...area, y: a, right: b, height: 0.8}),
    Image: () => plot.image({source, image: a, x: b, y: c, dw: d, dh: e, color_mapper: transform,
                             global_alpha: look.alpha ?? 1}),
    Labels: () => plot.text({
      source, x: a, y: b, text: c, x_offset: d, y_offset: e, text_align: "center",
      text_baseline: "middle", text_font_size: "8pt", text_color: "#222", padding: 1,
      background_fill_color: "white", background_fill_alpha: 0.7,
    }),
  }[kind]();
  if (look.hover_tooltips) {
    plot.add_tools(new HoverTool({renderers: [renderer], tooltips: look.hover_tooltips, visible: false}));
  }
  if (look.colorbar) {
    const bar = {color_mapper: transform, title: look.clabel, title_text_font_style: "normal"};
    plot.add_layout(new ColorBar(narrow ? {...bar, height: 10} : {...bar, width: 14}),
                    narrow ? "below" : "right");
  }
  return renderer;
}

function addLegend(parent, layers, renderers) {
  const legend = add(parent, "div", {className: "legend"});
  layers.forEach(({kind, label, look}, place) => {
    if (!label) return;
    const entry = add(legend, "button", {title: "Hide or show"});
    const hollow = look.fill_alpha === 0;
    entry.innerHTML = `<svg width="28" height="12" stroke="${look.line_color ?? look.color}" stroke-width="2">${
      kind == "Curve" ? `<path d="M0 6H28" stroke-dasharray="${DASHES[look.line_dash]}"/>`
      : `<circle cx="14" cy="6" r="4.5" fill="${hollow ? "none" : look.color}"/>`}</svg>`;
    entry.append(label);
    entry.onclick = () => renderers[place].visible = !entry.classList.toggle("off");
  });
}

function range(limits, inverted) {
  return limits && new Range1d({start: limits[inverted ? 1 : 0], end: limits[inverted ? 0 : 1]});
}

// Each plot is a document of its own, so plots cannot share a range. Theirs follow one another.
function link(range, name) {
  (linked[name] ??= []).push(range);
  range.change.connect(() => linked[name].forEach(each => each.setv({start: range.start, end: range.end})));
}

function draw(parent, {title, layers, look}, room) {
  const narrow = document.body.clientWidth < NARROW, isMap = "frame_width" in look;
  // HoloViews names the axes of bars as if they stood upright.
  const [x, y] = look.invert_axes ? "yx" : "xy";
  const scale = axis => look.tiled ? "mercator" : look[`log${axis}`] ? "log" : "linear";
  const plot = Plotting.figure({
    x_axis_type: look.dated ? "datetime" : scale(x), y_axis_type: scale(y),
    x_axis_label: look[`${x}label`], y_axis_label: look[`${y}label`],
    tools: "pan,wheel_zoom,box_zoom,reset,save", toolbar_location: narrow ? null : "right",
    toolbar_inner: true, min_border_left: AXIS_WIDTH, min_border_right: 12,
    frame_height: look.height, sizing_mode: isMap ? null : "stretch_width",
  });
  plot.toolbar.setv({logo: null, autohide: true, active_scroll: null});
  if (narrow) plot.toolbar.active_drag = null;  // a finger scrolls the page
  let shrunk = 1;
  if (isMap) {
    const bar = !narrow && layers.some(layer => layer.look.colorbar) ? COLOUR_BAR_WIDTH : 0;
    shrunk = Math.min(1, (room - AXIS_WIDTH - MAP_MARGIN - bar) / look.frame_width);
    plot.frame_width = Math.floor(look.frame_width * shrunk);
    plot.frame_height = Math.floor(look.height * shrunk);
  }
  plot.x_range = range(look[`${x}lim`]) ?? plot.x_range;
  plot.y_range = range(look[`${y}lim`], look.invert_yaxis) ?? plot.y_range;
  if (isMap || (look.xlim && look.xlabel.startsWith("Time ("))) link(plot.x_range, [look.xlabel, look.xlim]);
  if (isMap) link(plot.y_range, look.ylabel);
  plot.axis.axis_label_text_font_style = "normal";
  plot.axis.minor_tick_line_color = null;
  plot.axis.axis_line_color = plot.axis.major_tick_line_color = "#999";
  plot.grid.grid_line_color = look.show_grid === false ? null : "#eee";
  if (look.dated) plot.xaxes[0].formatter.setv(look.clock);
  if (narrow) plot.xaxes[0].ticker.desired_num_ticks = 3;
  for (const [axis, ticks] of [[plot.xaxes[0], look.xticks], [plot.yaxes[0], look.yticks]]) {
    if (ticks) {
      axis.ticker = new FixedTicker({ticks: ticks.map(([place]) => place)});
      axis.major_label_overrides = new Map(ticks);
    } else if (look.metres_per_tick) {
      axis.ticker = new BasicTicker({desired_num_ticks: narrow ? 4 : 5});
      axis.formatter = new CustomJSTickFormatter(
        {code: `return String(+(tick / ${look.metres_per_tick}).toPrecision(10))`});
    }
  }
  const renderers = layers.map(layer => addLayer(plot, layer, narrow));
  // Notes were placed for the full size. A tap on a mark still tells what they would.
  layers.forEach(({kind}, place) => { if (kind == "Labels") renderers[place].visible = !narrow && shrunk > 0.9; });
  const figure = add(parent, "figure", {className: isMap ? "map" : "chart"});
  const caption = add(figure, "figcaption", {textContent: title});
  addLegend(figure, layers, renderers);
  Plotting.show(plot, add(figure, "div"));
  return {plot, caption, renderers};
}

function drawFilm(parent, {sides, opening, caption}) {
  const controls = add(parent, "div", {className: "player", hidden: sides[0].titles.length < 2});
  const button = add(controls, "button", {textContent: "▶ Play"});
  const slider = add(add(controls, "label", {textContent: caption}), "input",
                     {type: "range", max: sides[0].titles.length - 1, value: opening});
  const row = add(parent, "div", {className: "sides"}), maps = [];
  const abreast = parent.clientWidth >= 400 * sides.length ? sides.length : 1;
  for (const {chart} of sides) maps.push(draw(row, chart, parent.clientWidth / abreast));

  slider.oninput = () => sides.forEach(({titles, reels}, side) => {
    maps[side].caption.textContent = titles[slider.value];
    reels.forEach(({tables, shown}, layer) => {
      const source = maps[side].renderers[layer]?.data_source;
      if (source) source.data = table(tables[shown[slider.value]]);
    });
  });
  let timer = null;
  button.onclick = () => {
    timer = timer ? clearInterval(timer) : setInterval(() => {
      slider.value = (+slider.value + 1) % (+slider.max + 1);
      slider.oninput();
    }, FRAME_MILLISECONDS);
    button.textContent = timer ? "❚❚ Pause" : "▶ Play";
  };
}

JSON.parse(document.getElementById("figures").textContent).forEach((figure, place) => {
  const parent = document.getElementById(`figure-${place}`);
  if (figure.doc) Bokeh.embed.embed_item(figure);
  else if (figure.sides) drawFilm(parent, figure);
  else draw(parent, figure, parent.clientWidth);
});
