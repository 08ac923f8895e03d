package olsr

import (
	"time"

	"github.com/olsdn/olsdn/olsr/wire"
)

const (
	// ownEchoes is how far behind our sequence number a relayed message of ours can be.
	ownEchoes = 4096
	// pastLife is how long after a start the last process's messages may still circulate.
	pastLife = 30 * time.Second
)

// fromTwin reports whether a message with our address was made by another router.
// The kernel drops a twin's own packets, so it shows only in what others relay.
func (r *Router) fromTwin(m *wire.Message) bool {
	return !r.cfg.Passive && r.now > pastLife && r.origin.seq-m.Seq > ownEchoes
}
