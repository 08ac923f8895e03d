// Package dashboard_test looks at the dashboard in Chromium. With SCREENSHOTS
// set to a folder, it leaves there a picture of each step.
package dashboard_test

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/log"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"

	"github.com/olsdn/olsdn/internal/lab/labtest"
)

// cy is the graph library's view of the map.
const cy = `document.getElementById('map')._cyreg.cy`

type browser struct {
	*testing.T
	ctx context.Context
}

// open shows a page on a desktop. The test fails if the page throws, breaks its content policy or asks another server.
func open(t *testing.T, url string) browser {
	t.Helper()
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(labtest.Program(t, "chromium")), chromedp.DisableGPU, chromedp.WSURLReadTimeout(labtest.Patience),
		chromedp.Flag("no-sandbox", os.Geteuid() == 0), chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true),
		chromedp.Flag("no-proxy-server", true), chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
	allocator, stop := chromedp.NewExecAllocator(context.WithoutCancel(t.Context()), options...)
	ctx, closeTab := chromedp.NewContext(allocator)
	b := browser{t, ctx}
	var mu sync.Mutex
	var faults []string
	t.Cleanup(func() {
		closeTab()
		stop()
		mu.Lock()
		defer mu.Unlock()
		for _, fault := range faults {
			t.Error(fault)
		}
	})
	labtest.Must(t, chromedp.Listen(ctx, func(event any) {
		if fault := faultOf(event, url); fault != "" {
			mu.Lock()
			defer mu.Unlock()
			faults = append(faults, fault)
		}
	}))
	_, err := chromedp.Call(ctx, network.Enable, network.EnableParams{})
	labtest.Must(t, err)
	b.do(chromedp.EmulateViewport(1200, 720), chromedp.Navigate(url))
	return b
}

func faultOf(event any, url string) string {
	switch e := event.(type) {
	case *runtime.EventExceptionThrown:
		return fmt.Sprint("the page throws: ", e.ExceptionDetails.Text, e.ExceptionDetails.Exception)
	case *log.EventEntryAdded:
		if e.Entry.Source == "security" {
			return e.Entry.Text
		}
	case *network.EventRequestWillBeSent:
		if !strings.HasPrefix(e.Request.URL, url) && !strings.HasPrefix(e.Request.URL, "data:") {
			return "the page asks for " + e.Request.URL
		}
	}
	return ""
}

// step is a subtest in the same tab. Later steps build on it, so its failure ends the test.
func (b browser) step(name string, run func(browser)) {
	if !b.Run(name, func(t *testing.T) {
		step := browser{t, b.ctx}
		defer step.screenshot(name)
		run(step)
	}) {
		b.FailNow()
	}
}

func (b browser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.Helper()
	ctx, stop := context.WithTimeout(b.ctx, labtest.Patience)
	defer stop()
	labtest.Must(b, chromedp.Do(ctx, steps...))
}

func evaluate[T any](b browser, script string) (T, error) {
	ctx, stop := context.WithTimeout(b.ctx, labtest.Patience)
	defer stop()
	return chromedp.Run(ctx, chromedp.Evaluate[T](script, chromedp.EvalAwaitPromise))
}

// await waits until a script's value, as text, has each of the parts.
func (b browser) await(script string, parts ...string) {
	b.Helper()
	labtest.Eventually(b, labtest.Patience, func() error {
		text, err := evaluate[string](b, "Promise.resolve("+script+").then(String)")
		for _, part := range parts {
			if err == nil && !strings.Contains(text, part) {
				return fmt.Errorf("%s is %q, which lacks %q", script, text, part)
			}
		}
		return err
	})
}

func (b browser) holds(condition string) {
	b.Helper()
	b.await("Boolean("+condition+")", "true")
}

func (b browser) shows(selector string, parts ...string) {
	b.Helper()
	b.await(fmt.Sprintf("document.querySelector(%q).innerText", selector), parts...)
}

// press focuses the first element that has the text, and hits Enter.
func (b browser) press(selector, text string) {
	b.Helper()
	b.holds(fmt.Sprintf(`(e => (e?.focus(), e && e === document.activeElement))(
		[...document.querySelectorAll(%q)].find(e => e.innerText.includes(%q)))`, selector, text))
	b.do(chromedp.KeyEvent("\r"))
}

func (b browser) typeIn(selector, text string) {
	b.Helper()
	b.holds(fmt.Sprintf(`(e => (e.focus(), e === document.activeElement))(document.querySelector(%q))`, selector))
	b.do(chromedp.KeyEvent(text))
}

// pointAt returns where a router is on the screen.
func (b browser) pointAt(name string) (x, y float64) {
	b.Helper()
	at, err := evaluate[[2]float64](b, fmt.Sprintf(`((p, box) => [p.x + box.x, p.y + box.y])(
		%s.nodes().filter(n => n.data('name') === %q).renderedPosition(), document.getElementById('map').getBoundingClientRect())`, cy, name))
	labtest.Must(b, err)
	return at[0], at[1]
}

func (b browser) prefer(theme string) {
	b.Helper()
	_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
		Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: theme}},
	})
	labtest.Must(b, err)
	b.await("document.documentElement.dataset.theme", theme)
}

func (b browser) becomePhone() {
	b.Helper()
	b.do(chromedp.EmulateViewport(360, 740, chromedp.EmulateMobile, chromedp.EmulateTouch, chromedp.EmulateScale(2)), chromedp.Reload())
}

func (b browser) screenshot(name string) {
	b.Helper()
	folder := os.Getenv("SCREENSHOTS")
	if folder == "" {
		return
	}
	_, _ = evaluate[bool](b, "new Promise(done => setTimeout(done, 400, true))") // the map settles
	picture, err := chromedp.Run(b.ctx, chromedp.CaptureScreenshot())
	labtest.Must(b, err)
	labtest.Must(b, os.WriteFile(filepath.Join(folder, name+".png"), picture, 0o644))
}
