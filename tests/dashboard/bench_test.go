//go:build bench

package dashboard_test

import (
	"os"
	"slices"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab/labtest"
)

// drag moves the map with the mouse for 300 frames, and returns the milliseconds of each.
const drag = `(async () => {
	const map = document.querySelector('#map canvas'), frames = [];
	const mouse = (type, i) => map.dispatchEvent(new MouseEvent(type, {
		bubbles: true, view: window, buttons: 1, clientX: 20 + 150 * Math.abs(Math.sin(i / 30)), clientY: 70 + i / 3}));
	mouse('mousedown', 0);
	for (let i = 1, last = await new Promise(requestAnimationFrame); i <= 300; i++) {
		mouse('mousemove', i);
		const now = await new Promise(requestAnimationFrame);
		frames.push(now - last);
		last = now;
	}
	mouse('mouseup', 300);
	return frames;
})()`

// Smooth is taken to mean that 19 frames in 20 come at 30 a second or better.
func TestBenchAThousandRoutersAreSmooth(t *testing.T) {
	b, _ := openTown(t)
	start := time.Now()
	b.holds(cy + ".nodes().length === 1000")
	t.Logf("the map is there %v after the page", time.Since(start).Round(10*time.Millisecond))
	b.holds("window.before = " + cy + ".pan().y")
	frames, err := evaluate[[]float64](b, drag)
	labtest.Must(t, err)
	b.holds(cy + ".pan().y > before + 50")
	slices.Sort(frames)
	p95 := frames[len(frames)*95/100]
	t.Logf("frames while dragging: median %.1f ms, 95th percentile %.1f ms, longest %.1f ms", frames[len(frames)/2], p95, frames[len(frames)-1])
	if p95 > 34 {
		t.Error("that is not smooth")
	}
}

// This is also where docs/dashboard.png comes from.
func TestBenchTheDemoStaysUp(t *testing.T) {
	labtest.Program(t, "ovs-vswitchd")
	cmd, printed := startOlsdn(t, "demo", "--stay", "--listen", "127.0.0.1:0")
	b := open(t, printed("The dashboard is at "))
	b.press("#session", "Log in")
	b.typeIn("#login input", printed("Its password is ")+"\r")
	b.step("demo-gateways", func(b browser) {
		b.press("nav a", "Gateways")
		b.shows("#panel", "Drain")
		b.holds("document.querySelector('.chart .download').getAttribute('d').split('L').length > 5")
	})
	b.step("demo", func(b browser) {
		b.press("nav a", "Flows")
		b.press("#panel .row", "gateway town-hall")
		b.shows("#picked", "tunnel by tower")
		b.holds("!document.activeElement.blur()")
	})
	labtest.Must(t, cmd.Process.Signal(os.Interrupt))
	labtest.Must(t, cmd.Wait())
}
