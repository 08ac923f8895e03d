package api

import (
	"encoding/binary"
	"errors"
	"net/netip"
)

// AdvertType is the OLSR message type of an Advert. It is in RFC 3626's private
// range, and no olsrd plugin uses it, so olsrd floods it unread.
const AdvertType = 160

// MaxAdvertised is the most controllers that are read from one Advert.
const MaxAdvertised = 4

// Advert is what a router floods about SDN. Anyone can send one, so it is only
// a hint of where to dial.
//
// Its body is a list of entries: a kind byte, a length byte, and that many
// bytes. Kind zero is padding and ends the list. Unknown kinds are skipped, so
// a new layout takes a new kind.
type Advert struct {
	Controllers []netip.AddrPort `json:"controllers,omitempty"`
	// Dormant are stand-by controllers that take no routers now. Only other controllers dial them.
	Dormant []netip.AddrPort `json:"dormant,omitempty"`
	// Revoked are notices, as in Trust.
	Revoked [][]byte `json:"-"`
}

// Both kinds are a port in two bytes, then an IPv4 or IPv6 address.
const (
	kindController = 1
	kindDormant    = 8
)

// errBadAdvert is returned for a body that is not a list of entries.
var errBadAdvert = errors.New("malformed SDN advert")

// Marshal returns the body of the OLSR message, without padding.
func (a Advert) Marshal() []byte {
	body := appendControllers(appendControllers(nil, kindController, a.Controllers), kindDormant, a.Dormant)
	for _, notice := range a.Revoked {
		body = append(append(body, kindRevoked, byte(len(notice))), notice...)
	}
	return body
}

func appendControllers(body []byte, kind byte, controllers []netip.AddrPort) []byte {
	for _, c := range controllers {
		addr := c.Addr().AsSlice()
		body = append(body, kind, byte(2+len(addr)))
		body = append(binary.BigEndian.AppendUint16(body, c.Port()), addr...)
	}
	return body
}

// ParseAdvert reads the body of an OLSR message of AdvertType.
func ParseAdvert(body []byte) (Advert, error) {
	var a Advert
	for len(body) > 0 && body[0] != 0 {
		if len(body) < 2 || len(body) < 2+int(body[1]) {
			return Advert{}, errBadAdvert
		}
		kind, value := body[0], body[2:2+int(body[1])]
		body = body[2+len(value):]
		if kind == kindRevoked {
			a.Revoked = append(a.Revoked, value)
		}
		list := &a.Controllers
		if kind == kindDormant {
			list = &a.Dormant
		}
		if kind != kindController && kind != kindDormant || len(*list) == MaxAdvertised {
			continue
		}
		if len(value) != 2+4 && len(value) != 2+16 {
			return Advert{}, errBadAdvert
		}
		addr, _ := netip.AddrFromSlice(value[2:])
		*list = append(*list, netip.AddrPortFrom(addr.Unmap(), binary.BigEndian.Uint16(value)))
	}
	return a, nil
}
