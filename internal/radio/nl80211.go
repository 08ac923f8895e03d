package radio

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/internal/kernel"
)

const (
	// A ratio stands until it can be taken again over this many transmissions,
	// or this many milliseconds on the channel.
	minAttempts = 20
	minListened = 100
	// rateUnit is nl80211's, in bit/s.
	rateUnit = 100_000
)

// Kernel reads this router's own radios, through nl80211.
type Kernel struct {
	// Devices are by index, as Among gives them.
	Devices []int
	// Neighbor returns the main address of a station, if it has one.
	Neighbor func(mac [6]byte) netip.Addr

	family uint16
	// ratios has each station's delivery, and with no MAC each channel's busy share.
	ratios map[station]ratio
}

// Among returns the indexes of those of the named devices that are radios.
func Among(names []string) (devices []int) {
	for _, name := range names {
		if _, err := os.Stat("/sys/class/net/" + name + "/phy80211"); err != nil {
			continue
		}
		text, _ := os.ReadFile("/sys/class/net/" + name + "/ifindex") // it may just have gone
		if index, err := strconv.Atoi(strings.TrimSpace(string(text))); err == nil {
			devices = append(devices, index)
		}
	}
	return devices
}

type station struct {
	device int
	mac    [6]byte
}

// ratio follows one counter's share of another.
type ratio struct {
	part, whole uint64
	value       float64
}

// next takes the counters' values. Counters that went down have started again.
// If only the whole did, it has wrapped, as a station's 32 bits do within weeks.
func (r ratio) next(part, whole, least uint64) ratio {
	if whole < r.whole && r.whole > math.MaxInt32 && part >= r.part {
		return ratio{part, whole, r.value}
	}
	if whole < r.whole {
		r.part, r.whole = 0, 0
	}
	if whole-r.whole < least {
		return r
	}
	return ratio{part, whole, min(float64(part-min(r.part, part))/float64(whole-r.whole), 1)}
}

// Read implements Source. The fastest links come first.
func (k *Kernel) Read() (links []Link, err error) {
	if len(k.Devices) == 0 {
		return nil, nil
	}
	if k.family == 0 {
		family, err := netlink.GenlFamilyGet(unix.NL80211_GENL_NAME)
		if err != nil {
			return nil, fmt.Errorf("nl80211: %w", err)
		}
		k.family = family.ID
	}
	old := k.ratios
	k.ratios = map[station]ratio{}
	for _, device := range k.Devices {
		stations, failure := k.dump(unix.NL80211_CMD_GET_STATION, device)
		if errors.Is(failure, unix.ENOENT) {
			k.family = 0 // its module was unloaded, and gets another number when it is back
		}
		if failure != nil && !errors.Is(failure, unix.ENODEV) && !errors.Is(failure, unix.EOPNOTSUPP) {
			err = fmt.Errorf("nl80211: the stations of device %d: %w", device, failure)
		}
		if len(stations) > 0 {
			surveys, _ := k.dump(unix.NL80211_CMD_GET_SURVEY, device) // without one the channel counts as idle
			links = append(links, k.linksOf(device, stations, surveys, old)...)
		}
	}
	slices.SortStableFunc(links, func(a, b Link) int { return cmp.Compare(b.Rate, a.Rate) })
	return links, err
}

func (k *Kernel) linksOf(device int, stations, surveys []attributes, old map[station]ratio) (links []Link) {
	channel := station{device: device}
	for _, survey := range surveys {
		if info := survey.nested(unix.NL80211_ATTR_SURVEY_INFO); info[unix.NL80211_SURVEY_INFO_IN_USE] != nil {
			busy, listened := info.number(unix.NL80211_SURVEY_INFO_TIME_BUSY), info.number(unix.NL80211_SURVEY_INFO_TIME)
			k.ratios[channel] = old[channel].next(busy, listened, minListened)
		}
	}
	for _, s := range stations {
		info, mac := s.nested(unix.NL80211_ATTR_STA_INFO), s[unix.NL80211_ATTR_MAC]
		if len(mac) != len(channel.mac) {
			continue
		}
		// Each retry follows a transmission that was lost, and so does giving up.
		id, retries := station{device, [6]byte(mac)}, info.number(unix.NL80211_STA_INFO_TX_RETRIES)
		lost, sent := retries+info.number(unix.NL80211_STA_INFO_TX_FAILED), retries+info.number(unix.NL80211_STA_INFO_TX_PACKETS)
		k.ratios[id] = old[id].next(lost, sent, minAttempts)

		rates := info.nested(unix.NL80211_STA_INFO_TX_BITRATE)
		rate := cmp.Or(rates.number(unix.NL80211_RATE_INFO_BITRATE32), rates.number(unix.NL80211_RATE_INFO_BITRATE))
		if neighbor := k.Neighbor(id.mac); neighbor.IsValid() && rate > 0 {
			links = append(links, Link{Neighbor: neighbor, Rate: rate * rateUnit, Delivery: 1 - k.ratios[id].value, Busy: k.ratios[channel].value})
		}
	}
	return links
}

func (k *Kernel) dump(command uint8, device int) (answers []attributes, err error) {
	req := nl.NewNetlinkRequest(int(k.family), unix.NLM_F_DUMP)
	req.AddRawData([]byte{command, 0, 0, 0})
	req.AddRawData(nl.NewRtAttr(unix.NL80211_ATTR_IFINDEX, nl.Uint32Attr(uint32(device))).Serialize())
	messages, err := req.Execute(unix.NETLINK_GENERIC, 0)
	for _, m := range messages {
		answers = append(answers, attributesOf(m[min(nl.SizeofGenlmsg, len(m)):]))
	}
	return answers, err
}

// attributes are those of a netlink message, by type. One that is there is not nil.
type attributes map[uint16][]byte

func attributesOf(data []byte) attributes { return maps.Collect(kernel.Attributes(data)) }

func (a attributes) nested(kind uint16) attributes { return attributesOf(a[kind]) }

func (a attributes) number(kind uint16) uint64 {
	switch value := a[kind]; len(value) {
	case 2:
		return uint64(nl.NativeEndian().Uint16(value))
	case 4:
		return uint64(nl.NativeEndian().Uint32(value))
	case 8:
		return nl.NativeEndian().Uint64(value)
	}
	return 0
}
