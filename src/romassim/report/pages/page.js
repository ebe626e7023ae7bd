"use strict";

function checksum(bytes) {
  let crc = -1;
  for (const byte of bytes) {
    crc ^= byte;
    for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? 0xedb88320 : 0);
  }
  return ~crc;
}

// A frame is a PNG whose palette spans its own range. On a wider scale it needs only the part from `low` to `high`.
function recoloured(url, [low, high]) {
  const [prefix, text] = url.split(",");
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const numbers = new DataView(bytes.buffer);
  const start = atob(text).indexOf("PLTE") + 4;
  const end = start + numbers.getUint32(start - 8);
  const palette = bytes.slice(start, end - 3); // the last entry is the transparent one
  const shades = palette.length / 3;
  for (let shade = 0; shade < shades; shade++) {
    const wanted = Math.min(Math.floor(low * shades + (shade + 0.5) * (high - low)), shades - 1);
    bytes.set(palette.subarray(3 * wanted, 3 * wanted + 3), start + 3 * shade);
  }
  numbers.setInt32(end, checksum(bytes.subarray(start - 4, end)));
  return `${prefix},${btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(""))}`;
}

for (const player of document.querySelectorAll(".player")) {
  const labels = JSON.parse(player.dataset.labels);
  const [slider, fixing, button, output] = ["[type=range]", "[type=checkbox]", "button", "output"].map((name) =>
    player.querySelector(name),
  );
  const reels = [...player.querySelectorAll("figure")].map((figure) => [figure, JSON.parse(figure.dataset.reel)]);
  let timer = null;

  const show = () => {
    const time = slider.value;
    for (const [figure, { frames, ticks, fixed, spans }] of reels) {
      const fix = spans && fixing.checked;
      figure.querySelector("img").src = fix ? recoloured(frames[time], spans[time]) : frames[time];
      if (ticks) figure.querySelector(".ticks").innerHTML = fix ? fixed : ticks[time];
    }
    output.textContent = labels[time];
    slider.setAttribute("aria-valuetext", labels[time]);
  };
  const stop = () => {
    clearInterval(timer);
    timer = null;
    button.textContent = "Play";
  };
  const advance = () => {
    slider.value = (Number(slider.value) + 1) % labels.length;
    show();
    if (slider.value === slider.max) stop();
  };

  fixing?.addEventListener("change", show);
  slider.addEventListener("input", () => {
    stop();
    show();
  });
  button.addEventListener("click", () => {
    if (timer !== null) return stop();
    button.textContent = "Pause";
    timer = setInterval(advance, 150);
  });
}
