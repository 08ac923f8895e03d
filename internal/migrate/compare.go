package migrate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/netip"
	"os"
	"slices"
	"time"

	"github.com/olsdn/olsdn/internal/kernel"
	"github.com/olsdn/olsdn/olsr"
)

const lookPause = 500 * time.Millisecond

// hop is where a route leads. The zero value is no route.
type hop struct {
	via    netip.Addr
	device int
}

func (h hop) String() string {
	if h == (hop{}) {
		return "no route"
	}
	if device, err := net.InterfaceByIndex(h.device); err == nil {
		return fmt.Sprintf("via %v on %s", h.via, device.Name)
	}
	return fmt.Sprintf("via %v", h.via)
}

// difference is a destination on which the kernel and the shadow disagree.
type difference struct {
	dst            netip.Prefix
	kernel, shadow hop
}

func compare(installed []kernel.Route, computed []olsr.Route, device func(iface string) int) []difference {
	all := map[netip.Prefix]difference{}
	for _, r := range installed {
		all[r.Dst] = difference{dst: r.Dst, kernel: hop{cmp.Or(r.Gateway, r.Dst.Addr()), r.Device}}
	}
	for _, r := range computed {
		all[r.Dst] = difference{r.Dst, all[r.Dst].kernel, hop{r.NextHop, device(r.Interface)}}
	}
	maps.DeleteFunc(all, func(_ netip.Prefix, d difference) bool { return d.kernel == d.shadow })
	return slices.SortedFunc(maps.Values(all), func(a, b difference) int { return a.dst.Compare(b.dst) })
}

// count returns how many routes only the kernel has, and how many only the shadow.
func (v view) count() (lost, added int) {
	for _, d := range v.differences {
		if d.shadow == (hop{}) {
			lost++
		} else if d.kernel == (hop{}) {
			added++
		}
	}
	return lost, added
}

// numbersKnown reports whether the shadow has heard all that a successor must continue.
func (v view) numbersKnown() bool { return len(v.Routes) == 0 || !v.hello.IsZero() && !v.tc.IsZero() }

// Shadow shows which routes olsdnd would choose otherwise. It sends and changes nothing.
func Shadow(ctx context.Context, o Options, out io.Writer) error {
	if err := needRoot(); err != nil {
		return err
	}
	_, seats, err := discover(out)
	if err != nil {
		return err
	}
	defer stopShadows(seats)
	views, err := listen(ctx, seats, o.Listen, out)
	if err == nil && slices.ContainsFunc(views, func(v view) bool { return len(v.differences) > 0 }) {
		return failf(statusDiffers, "Some routes would differ. Nothing was changed.")
	}
	return err
}

func needRoot() error {
	if os.Geteuid() != 0 {
		return errors.New("olsdn migrate must run as root")
	}
	return nil
}

// listen starts the shadows, and reports once they agree with the kernel or have had their time.
func listen(ctx context.Context, seats []*seat, fixed time.Duration, out io.Writer) (views []view, err error) {
	var most time.Duration
	for _, s := range seats {
		if s.shadow, err = startShadow(s.cfg); err != nil {
			return nil, err
		}
		most = max(most, s.shadow.node.RelearnTime())
	}
	// Agreement counts only once routes that olsrd lacks have had a chance to show.
	least, most := cmp.Or(fixed, most/5), cmp.Or(fixed, most)
	sayf(out, "Listening for up to %v, without sending.", most)
	for start, agreed := time.Now(), false; time.Since(start) < least || !agreed && time.Since(start) < most || views == nil; {
		if !pause(ctx, lookPause) {
			return nil, errors.New("interrupted; nothing was changed")
		}
		views, agreed = nil, true
		for _, s := range seats {
			v, err := s.shadow.look()
			if err != nil {
				return nil, err
			}
			views, agreed = append(views, v), agreed && v.numbersKnown() && len(v.differences) == 0
		}
	}
	for i, v := range views {
		sayf(out, "%s: routes: olsrd has %d, olsdnd would have %d, and %d differ", seats[i].family(), v.installed, len(v.Routes), len(v.differences))
		for _, d := range v.differences {
			sayf(out, "  %-20v olsrd: %v; olsdnd: %v", d.dst, d.kernel, d.shadow)
		}
	}
	return views, nil
}

func stopShadows(seats []*seat) {
	for _, s := range seats {
		if s.shadow != nil {
			s.shadow.stop()
		}
	}
}
