# Cox, Ingersoll and Ross's model, fitted to the US three-month Treasury bill rate for each quarter
# from 1959 to 2009. The data are public domain, from the Federal Reserve Bank of St. Louis, as
# compiled by Skipper Seabold for statsmodels.
sde:
  dr: kappa*(theta - r) dt + sigma*sqrt(r) dW
  domain: [0, inf]
parameters: {kappa: 0.5, theta: 0.05, sigma: 0.1}

studies:
  fit:
    data: {file: tbill.csv, t: year, r: rate}
    free: [kappa, theta, sigma]
