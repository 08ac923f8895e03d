package olsr

// hysteresisState is a link's part of RFC 3626 section 14.
type hysteresisState struct {
	quality   float64
	pending   bool
	lostUntil instant
	timeouts  int // HELLOs counted as lost since the last packet
}

// hysteresisPacket applies the stability rule, after the instability rule for
// each lost packet that a timeout has not already counted (section 14.3).
func (r *Router) hysteresisPacket(l *link, lost int) {
	params := r.cfg.Hysteresis
	if params == nil {
		return
	}
	h := &l.hysteresis
	for range lost - h.timeouts {
		h.quality *= 1 - params.Scaling
	}
	r.judgeHysteresis(l)
	h.quality = h.quality*(1-params.Scaling) + params.Scaling
	h.timeouts = 0
	r.judgeHysteresis(l)
}

func (r *Router) hysteresisTimeout(l *link) {
	if params := r.cfg.Hysteresis; params != nil {
		l.hysteresis.quality *= 1 - params.Scaling
		l.hysteresis.timeouts++
		r.judgeHysteresis(l)
	}
}

func (r *Router) judgeHysteresis(l *link) {
	h := &l.hysteresis
	switch {
	case h.pending && h.quality > r.cfg.Hysteresis.High:
		h.pending, h.lostUntil = false, 0
	case !h.pending && h.quality < r.cfg.Hysteresis.Low:
		h.pending, h.lostUntil = true, min(l.expires, r.now+neighborHold)
	default:
		return
	}
	r.linksDue = r.now
}
