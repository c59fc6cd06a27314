// A user's analysis with every kind of object, and with options that make it fail.
#include "Rivet/Analysis.hh"
#include "Rivet/Projections/FinalState.hh"

#include <csignal>
#include <unistd.h>

namespace Rivet {

  class USER_KINDS : public Analysis {
  public:
    RIVET_DEFAULT_ANALYSIS_CTOR(USER_KINDS);

    void init() {
      fault = getOption("FAULT", "");
      if (fault == "INIT") throw UserError("no tea before init");
      declare(FinalState(), "all");
      const vector<double> edges = {0, 30, 60, 120, 500};
      for (const string name : {"scaled", "shape", "inner", "per_event", "_passed", "_all", "_lone",
                                "masked", "by_weight", "by_member"})
        book(histos[name], name, edges);
      histos["masked"].get()->persistent(0)->maskBin(2);
      book(efficiency_, "efficiency", edges);
      book(asymmetry_, "asymmetry", edges);
      book(root, "root", edges);
      book(mean, "mean");
      book(map2d, "map", edges, vector<double>{-9, -1, 0, 9});
      book(profile, "profile", edges);
      book(count, "count", vector<int>{3, 4, 5});
      book(sign, "sign", vector<string>{"backward", "forward"});
      book(forward, "forward");
      book(events, "_events");
    }

    void analyze(const Event& event) {
      const Particles particles = apply<FinalState>(event, "all").particlesByPt();
      const double pt = particles[0].pT(), y = particles[0].rap();
      if (pt > 2000) {
        if (fault == "THROW") throw UserError("no tea at " + to_str(int(pt)) + " GeV");
        if (fault == "CRASH") raise(SIGSEGV);
        if (fault == "HANG") { std::ofstream("hanging") << getpid(); sleep(600); }
      }
      for (const string name : {"scaled", "shape", "inner", "per_event", "_all", "masked", "by_member"})
        histos[name]->fill(pt);
      for (const Particle& particle : particles) histos["_lone"]->fill(particle.pT(), 0.5);
      if (y > 0) { histos["_passed"]->fill(pt); forward->fill(); }
      if (fault == "WEIGHT") histos["by_weight"]->fill(pt, event.weights()[0]);
      map2d->fill(pt, y);
      for (const Particle& particle : particles) profile->fill(pt, particle.absrap());
      count->fill(int(particles.size()));
      sign->fill(string(y > 0 ? "forward" : "backward"));
      if (pt > 40) events->fill();
      seen += 1;
    }

    void finalize() {
      if (fault == "FINALIZE") throw UserError("no tea after the run");
      const double factor = crossSection() / picobarn / sumW();
      mean->set(histos["scaled"]->xMean(), 0.0);
      scale(histos["scaled"], 1000 * factor);
      scale(histos["masked"], factor);
      normalize(histos["shape"], 100);
      normalize(histos["inner"], 1, false);
      scale(histos["per_event"], 1 / events->sumW());
      scale(histos["by_member"], fault == "MEMBER" ? factor / (1 + seen) : factor);
      divide(histos["_passed"], histos["_all"], efficiency_);
      asymm(histos["_passed"], histos["_all"], asymmetry_);
      for (size_t i = 1; i <= 4; ++i)
        root->bin(i).set(sqrt(abs(histos["_lone"]->bin(i).sumW() * factor)), 0.0);
      scale(map2d, factor);
      scale(count, factor);
      scale(sign, factor);
      scale(forward, factor);
    }

    string fault;
    double seen = 0;
    map<string, Histo1DPtr> histos;
    Estimate1DPtr efficiency_, asymmetry_, root;
    Estimate0DPtr mean;
    Histo2DPtr map2d;
    Profile1DPtr profile;
    BinnedHistoPtr<int> count;
    BinnedHistoPtr<string> sign;
    CounterPtr forward, events;
  };

  RIVET_DECLARE_PLUGIN(USER_KINDS);

}
